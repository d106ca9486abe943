"""The model families. Each is a subclass of `app.modelling.family.Family`, and its `step` is its filter equation.

| folder | families | the filter is `step` in |
| --- | --- | --- |
| `baselines` | `ttc`, `trailing` | `ttc.py`, `trailing.py` |
| `regime` | `regime`, `regime_intensity`, `regime_by_move` | `switching.py` |
| `market_factor` | `market_factor` | `model.py` |
| `factor` | `factor` | `model.py` |
| `hidden_classes` | `hidden_classes` | `model.py` |
| `ensemble` | `ensemble`, `auto` | `model.py` |

To add a family, add a file anywhere in this package: `registry.py` finds every subclass that has a `name`.
`shared` holds the mathematics that several families use.
"""
