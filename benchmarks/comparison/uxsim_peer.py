"""UXsim on the roads of `graphs.py`, which it gets as JSON. It prints the densities and the seconds."""

import json
import sys
import time

import numpy as np
from uxsim import World


def main() -> None:
    roads, speed, wave_speed, jam, demands, times, cells, platoon = json.loads(sys.argv[1])
    start, quiet = time.process_time(), {"print_mode": 0, "save_mode": 0, "show_mode": 0}
    world = World(
        deltan=platoon, reaction_time=1 / (wave_speed * jam), tmax=times[-1] + 60, random_seed=0, **quiet
    )
    for k, node in enumerate("abjkc"):
        world.addNode(node, k, 0)
    for name, (first, last, length, lanes) in roads.items():
        world.addLink(name, first, last, length, speed, jam_density_per_lane=jam, number_of_lanes=lanes)
    for name, demand in demands.items():
        world.adddemand(roads[name][0], "c", 0, times[-1], demand)
    densities = []
    for t in times:
        world.exec_simulation(until_t=t)
        places = {name: [car.x for car in world.get_link(name).vehicles] for name in roads}
        counts = [
            np.histogram(places[name], cells, (0, road[2]))[0] / road[2] for name, road in roads.items()
        ]
        densities.append(platoon * cells * np.array(counts))
    print(json.dumps([np.swapaxes(densities, 0, 1).tolist(), time.process_time() - start]))


if __name__ == "__main__":
    main()
