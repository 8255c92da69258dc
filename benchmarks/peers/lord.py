"""ml-LORD as a user would write it on a framework's key-value state: `get` and `put` are that state."""


def decide(event, get, put):
    session, p = event["session"], event["p_value"]
    if get(seen := f"i/{session}/{event['id']}"):
        return None
    put(seen, 1)
    state = get(session) or {"seq": 0, "layers": {name: [0, 0] for name in ["hypothesis", *event["groups"]]}}
    layers = {}
    for name, (since, found) in state["layers"].items():
        group = event["groups"].get(name)
        done = group is not None and bool(get(f"g/{session}/{name}/{group}"))
        layers[name] = {
            "group": group,
            "level": None if done else 0.05 * (since + 1) ** -1.2 / 5.591582441177751,
            "discovered": done,
            "discoveries": found,
        }
    passed = all(layer["level"] is None or p < layer["level"] for layer in layers.values())
    for name, layer in layers.items():
        if layer["level"] is not None:
            state["layers"][name] = [0 if passed else state["layers"][name][0] + 1, layer["discoveries"] + passed]
            layer.update(discovered=passed, discoveries=layer["discoveries"] + passed)
            if passed and layer["group"] is not None:
                put(f"g/{session}/{name}/{layer['group']}", 1)
    state["seq"] += 1
    put(session, state)
    return {
        "schema": 1,
        "session": session,
        "id": event["id"],
        "seq": state["seq"],
        "p_value": p,
        "discovery": passed,
        "reason": "passed" if passed else "blocked",
        "method": "lord",
        "alpha": 0.05,
        "layers": layers,
    }
