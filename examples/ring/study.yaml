# A ring oscillator in ngspice under 57 correlated variations. Run it with: sigmaloop run study.yaml --jobs 2
name: ring

inputs:
  # Four parameters for each of 14 transistors, and the supply (synthetic): fast, typical and slow lots.
  - include: variation.json

outputs:
  - name: frequency_mhz
    unit: MHz
    lower: 67
    upper: 124
    valid: [1, 1000]  # anything else is a measure gone wrong, and counts as a failed run

budget: 300

simulator:
  template: ring.cir
  command: ngspice -b {{@deck}}
  timeout: 120
