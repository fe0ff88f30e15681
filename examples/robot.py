"""Localise a simulated robot on a map, one scan at a time, while a door is shut on the way: robot.png."""

import matplotlib.pyplot as plt
import numpy as np
from options import HERE, parse
from scipy import ndimage

import gpusmc

options, less = parse(__doc__)
beams, steps, draw = 1440 // less, 120, np.random.default_rng(1)
walls = np.ones((100, 140), bool)  # ten cells a metre
walls[5:-5, 5:-5] = False
walls[42:58, 50:90] = walls[5:16, 70:73] = walls[84:95, 18:21] = True


def scan(place: np.ndarray, heading: float) -> np.ndarray:
    angles, ranges = heading + 2 * np.pi * np.arange(beams)[:, None] / beams, np.arange(0, 17, 0.04)
    cells = [
        np.clip(10 * (place[k] + ranges * way(angles)), 0, walls.shape[1 - k] - 1)
        for k, way in enumerate((np.cos, np.sin))
    ]
    return ranges[walls[cells[1].astype(int), cells[0].astype(int)].argmax(axis=1)] + draw.normal(0, 0.03, beams)


def clearance() -> dict[str, np.ndarray]:
    return {
        "clearance": np.maximum(ndimage.distance_transform_edt(~walls), ndimage.distance_transform_edt(walls) - 1) / 10
    }


model = gpusmc.Model(HERE / "models" / "robot.cl", beams=beams, tables=clearance())
particle_filter = gpusmc.ParticleFilter(model, 5000 // less, **options)
place, heading, truth, odometry = np.array([3.3, 2.2]), 0.1, [], []
for step in range(steps):
    advance, turn = 0.2 * bool(step), 0.16 * (32 <= step < 42 or 58 <= step < 68 or step >= 98)
    heading += turn
    place = place + advance * np.array([np.cos(heading), np.sin(heading)])
    truth.append(place)
    odometry.append((advance * draw.normal(1.05, 0.05), turn + draw.normal(0.004, 0.01)))
    if is_shut := step == steps // 2:
        walls[16:42, 70:73] = True
    row = {"range": [scan(place, heading)], "advance": [odometry[-1][0]], "turn": [odometry[-1][1]]}
    result = particle_filter.update(row, tables=clearance() if is_shut else None)

found = np.column_stack([result.mean["east"], result.mean["north"]])
print(f"root mean square error {np.sqrt(np.mean((found - truth)[5:] ** 2)):.3f} m")

advances, turns = np.transpose(odometry)
reckoned = np.cumsum(advances * np.exp(1j * np.cumsum(turns))) + 3 + 2.5j
figure, panel = plt.subplots(figsize=(8, 6), layout="constrained")
panel.imshow(walls, origin="lower", extent=(0, 14, 0, 10), cmap="Greys", vmax=1.5)
panel.plot(reckoned.real, reckoned.imag, ":", color="C3", label="odometry alone")
panel.plot(*np.transpose(truth), color="C1", linewidth=4, alpha=0.5, label="true")
panel.plot(*found.T, color="C0", label="filtered")
panel.plot(result.particles["east"], result.particles["north"], ",", color="C0")
panel.set(xlabel="east, m", ylabel="north, m")
panel.legend(loc="lower right")
figure.savefig("robot.png")
