# The params.yaml of the bundled model, which `make model` rebuilds from simulation alone.

simulate:
  events: 24000
  lines: 12000
  seed: 1

labelled:
  folder: labelled  # empty

train:
  seed: 0
  epochs: 20

gates: {}

theft: {}
