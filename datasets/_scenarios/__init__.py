"""What is simulated: lines, protection, recorders, and how each cause makes a fault.

Every range here is an assumption, not a measurement. Only `causes` knows the cause, so nothing
else can betray it.
"""
