"""A real loan tape, as it was published, beside an independent calculation."""

import csv

import numpy as np

GRADES = list("ABCDEFG")
YEARLY_PDS = dict(zip(GRADES, (0.015, 0.035, 0.06, 0.09, 0.12, 0.16, 0.2), strict=True))
MONTHS_GONE = {"Jan-2018": 5, "Feb-2018": 4, "Mar-2018": 3}


def lifetime_loss(loan):
    """Follow a loan's account from the end of June 2018, with an LGD of 0.9."""
    balance = float(loan["balance"])
    if loan["loan_status"] == "Charged Off":
        return 0.9 * balance
    rate = float(loan["interest_rate"]) / 100
    survival = 1 - YEARLY_PDS[loan["grade"]]
    loss = 0
    for month in range(1, int(loan["term"]) - MONTHS_GONE[loan["issue_month"]] + 1):
        defaults = survival ** ((month - 1) / 12) - survival ** (month / 12)
        loss += 0.9 * balance * defaults / (1 + rate) ** (month / 12)
        balance = max(balance * (1 + rate / 12) - float(loan["installment"]), 0)
    return loss


def test_lending_club_s_loans_lose_what_their_annuities_do(api, reference):
    tape = (reference / "data/lending_club_loans.csv").read_text()
    p = api.portfolio({"grades": [*GRADES, "Default"]})
    p.post("/events", "obligor,date,rating\nx,2018-01-31,A\ny,2018-06-30,B\n")
    staying = np.array([(1 - pd) ** (1 / 12) for pd in YEARLY_PDS.values()] + [1])
    matrix = np.diag(staying)
    matrix[:-1, -1] = 1 - staying[:-1]
    model = p.model({"family": "ttc", "period": "month", "parameters": {"matrix": matrix.tolist()}})
    options = {"lgd": 0.9, "start": "2018-06-30", "units": ["original_term:months", "interest_rate:percent"]}

    answer = model.post("/losses", tape, amortisation="annuity", **options)
    expected = [lifetime_loss(loan) for loan in csv.DictReader(tape.splitlines())]
    np.testing.assert_allclose([each["lifetime"] for each in answer["exposures"]], expected, rtol=1e-9)

    assert "instalments_not_used" in {each["code"] for each in model.post("/losses", tape, **options)["warnings"]}
    assert "units=original_term:months" in model.post("/losses", tape, 422, lgd=0.9)["detail"]
