# Every output can be made again from params.yaml, so none is copied into DVC's cache.

vars:
  - examples: --simulated runs/simulated.parquet --labelled runs/labelled.parquet

stages:
  simulate:
    cmd: >-
      faultcause simulate --events ${simulate.events} --lines ${simulate.lines}
      --seed ${simulate.seed} -o runs/events
    deps:
      - datasets/_batch.py
      - datasets/_events.py
      - datasets/_scenarios
      - datasets/_settings.py
      - datasets/_simulator
      - datasets/_store.py
    outs:
      - runs/events: {cache: false}

  features:
    cmd: faultcause features runs/events -o runs/simulated.parquet
    deps:
      - datasets/_examples.py
      - datasets/_views.py
      - pipeline
      - runs/events
    outs:
      - runs/simulated.parquet: {cache: false}

  labelled:
    cmd: faultcause features "${labelled.folder}/labels.csv" -o runs/labelled.parquet
    deps:
      - ${labelled.folder}
      - datasets/_examples.py
      - datasets/_labelled.py
      - datasets/_labels.py
      - pipeline
    outs:
      - runs/labelled.parquet: {cache: false}

  train:
    cmd: faultcause train ${examples} --params params.yaml -o runs/network.pt
    deps:
      - datasets/_splits.py
      - models/_network.py
      - runs/labelled.parquet
      - runs/simulated.parquet
      - training/_calibrate.py
      - training/_fit.py
      - training/_learn.py
      - training/_pools.py
      - training/_settings.py
    params:
      - train
    outs:
      - runs/network.pt: {cache: false}

  evaluate:
    cmd: faultcause evaluate runs/network.pt ${examples} -o runs/evaluation
    deps:
      - runs/labelled.parquet
      - runs/network.pt
      - runs/simulated.parquet
      - training/_baselines.py
      - training/_evaluation.py
      - training/_metrics.py
    metrics:
      - runs/evaluation/metrics.json: {cache: false}
    plots:
      - runs/evaluation/confusion.png: {cache: false}
      - runs/evaluation/reliability.png: {cache: false}

  export:
    cmd: >-
      faultcause export runs/network.pt ${examples} --evaluation runs/evaluation
      --params params.yaml -o runs/model.fcps
    deps:
      - models/_theft_settings.py
      - runs/evaluation/metrics.json
      - runs/network.pt
      - training/_export.py
      - training/_gates.py
    params:
      - gates
      - theft
    outs:
      - runs/model.fcps: {cache: false}
