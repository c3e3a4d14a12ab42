# A photonic band-pass filter under 19 correlated variations. Run it with: sigmaloop run study.yaml
name: filter

inputs:
  # Nine effective indices and ten gaps (synthetic): three process modes, each correlated along the filter.
  - include: variation.json

outputs:
  - name: bandwidth_ghz
    unit: GHz
    lower: 20
    upper: 22.2

budget: 320

simulator:
  command: python filter.py {{@json}}
  timeout: 60
