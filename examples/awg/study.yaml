# An arrayed waveguide grating under 43 variations. Run it with: sigmaloop run study.yaml
name: awg

inputs:
  # 41 arm lengths (synthetic): two process modes, each correlated from arm to arm.
  - include: variation.json
  # The star couplers' radii are skewed, and independent of all else.
  - {type: gamma, name: radius1, shape: 4, scale: 4e-6, loc: 2.977e-3}
  - {type: gamma, name: radius2, shape: 4, scale: 4e-6, loc: 2.977e-3}

outputs:
  - name: transmission
    lower: 0.85
    valid: [0, 1]

budget: 90

simulator:
  command: python awg.py {{@json}}
  timeout: 60
