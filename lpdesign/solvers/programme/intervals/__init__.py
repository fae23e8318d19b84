"""Interval arithmetic on a programme: the least and the most that any formula can be, over a box of terms.

`accounts` bounds one treaty's cash flows, `ledger` carries those bounds through the orders of inuring, and `words`
builds any formula from them. The limits hold for every design in the box, and close in as the box shrinks.
"""
