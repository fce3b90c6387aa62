# The params.yaml of the bundled model, which `make model` rebuilds from simulation alone.

simulate:
  events: 20000
  lines: 4000
  seed: 0

labelled:
  folder: labelled  # empty

train:
  seed: 0
  epochs: 20
  teachers: 4

gates: {}

theft: {}
