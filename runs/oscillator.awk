# The oscillator of any_model.py by the midpoint rule. It reads a deck, and writes JSON to `out`.
{ deck[$1] = $2 }

END {
    zeta = deck["damping"]; stiffness = zeta ^ 2 + deck["frequency"] ^ 2
    dt = deck["end"] / deck["steps"]
    x = deck["start"]; v = -zeta * x
    for (step = 0; step < deck["steps"]; step++) {
        middle_x = x + dt / 2 * v
        middle_v = v - dt / 2 * (stiffness * x + 2 * zeta * v)
        x += dt * middle_v
        v -= dt * (stiffness * middle_x + 2 * zeta * middle_v)
    }
    printf "{\"position\": %.17g, \"velocity\": %.17g}\n", x, v > out
}
