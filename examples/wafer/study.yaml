# From a table of wafer measurements to a yield, with ngspice:
#   sigmaloop run study.yaml
#   sigmaloop yield study.yaml
name: mirror

inputs:
  # Synthetic data: eight lots from two furnaces. The lot, wafer and site columns are set aside.
  - table: wafer.csv

outputs:
  - name: current
    unit: A
    lower: 142u
    upper: 186u
  - name: vgate
    unit: V
    upper: 735m

budget: 40

simulator:
  template: mirror.cir
  command: ngspice -b {{@deck}}
  timeout: 60
