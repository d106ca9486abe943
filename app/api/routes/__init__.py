"""The routes, in one module for each folder of `app.service`."""
