FROM python:3.12-slim

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY app /source/app
COPY migrations /source/migrations
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && rm -r /source \
    && useradd --create-home --uid 10001 creditcycle

USER 10001
WORKDIR /home/creditcycle
EXPOSE 8000
ENTRYPOINT ["creditcycle"]
CMD ["serve", "--host", "0.0.0.0"]
