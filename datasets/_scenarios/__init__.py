"""What is simulated: lines, protection, recorders, and how each cause makes a fault.

Every range here is an assumption, not a measurement. Lines, loads, protection and recorders are
drawn with no knowledge of the cause, so they cannot betray it.
"""
