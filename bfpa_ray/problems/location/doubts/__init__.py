"""Checks of a finished instance and of its plan, for signs that it is not the problem that its owner meant.

No rule about the words in a header can catch every mistake, so these look at the numbers. They work on samples where
they can. Those in `plans.py` wait for the plan.

A new check needs a name for the option `accept` among the `Check`s of `options.py`, and a test that follows its advice.
It must let made-up maps and the published instances pass.
"""
