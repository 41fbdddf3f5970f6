"""The field: the shield of speed and steering, by the floor that a scan shows to be free.

`geometry` has the field and its proof, `motion` the bounds that it is built from, and `steering`
the steering's envelope. `scan` finds the free floor, and `rear` stands in for a view behind. `view`
keeps the last scan, `rule` tests a command against it, and `decider` takes a request through that
rule. `conditions` and `gap` serve the plan.
"""
