# A 6T SRAM cell in ngspice, with limits near 4.5 sigma. Run it with: sigmaloop run study.yaml --jobs 2
# Then: sigmaloop yield study.yaml
name: sram

inputs:
  # What the whole die shares (synthetic): fast, typical and slow lots.
  - type: gaussian_mixture
    names: [vth_n, vth_p, tox]
    weights: [0.2, 0.6, 0.2]
    means:
      - [0.425, -0.43, 3.92e-9]
      - [0.45, -0.45, 4.0e-9]
      - [0.48, -0.47, 4.08e-9]
    covariances:
      - [[1.4e-4, -5.0e-5, 2.4e-13], [-5.0e-5, 1.4e-4, -2.4e-13], [2.4e-13, -2.4e-13, 2.5e-21]]
      - [[1.0e-4, -4.0e-5, 2.0e-13], [-4.0e-5, 1.0e-4, -2.0e-13], [2.0e-13, -2.0e-13, 2.5e-21]]
      - [[1.4e-4, -5.0e-5, 2.4e-13], [-5.0e-5, 1.4e-4, -2.4e-13], [2.4e-13, -2.4e-13, 2.5e-21]]
  - {type: uniform, name: vdd, low: 1.14, high: 1.26}

  # Mismatch. The narrower transistors' thresholds vary more.
  - type: array
    names: [dvth_down1, dvth_down2]
    each: {type: normal, mean: 0, std: 0.025}
  - type: array
    names: [dvth_up1, dvth_up2, dvth_pass1, dvth_pass2]
    each: {type: normal, mean: 0, std: 0.032}
  - type: array
    names: [mobility_down1, mobility_down2, mobility_up1, mobility_up2, mobility_pass1, mobility_pass2]
    each: {type: lognormal, mean: 1, std: 0.04}
  - type: array
    names: [l_down1, l_down2, l_up1, l_up2, l_pass1, l_pass2]
    each: {type: normal, mean: 0.18e-6, std: 4.0e-9}

outputs:
  - name: read_margin_mv
    unit: mV
    lower: 205
  - name: read_current_ua
    unit: uA
    lower: 7.3

budget: 400
goal: yield  # spend simulations where the limits are crossed

simulator:
  template: sram.cir
  command: ngspice -b {{@deck}}
  timeout: 60
