"""What the other columns of a file of ratings say about its obligors' histories.

A row's obligor, date and rating are not always the whole story. `survey` sorts every other column by its name and its
contents. One that plays a role is applied to the `Listing` of the file's rows:

- `exits` reads defaults and withdrawals from flags, actions and dates.
- `spells` withdraws a rating that ends with none after it.
- `priors` adds the rating that an obligor held before a row.

`doubts` then looks at how each of the rest behaves along the histories, and refuses one that could change them.
"""
