"""How much time and uniformity a limit on peak RF costs."""

import msso_fast as mf

head = mf.simulate.head()
for volts in (200, 40, 18, 8):
    try:
        pulse = mf.design_spokes(head.b1, head.mask, head.fov, b0=head.b0, scanner=mf.Scanner(max_rf=volts), flip=10)
    except mf.InputError as refusal:
        print(f"{volts} V: {refusal}")
        continue
    flips = pulse.flip_angles[pulse.mask]
    print(f"{volts} V: {flips.mean():.2f} ± {flips.std():.2f} degrees, in {1e3 * pulse.waveforms().duration:.1f} ms")
