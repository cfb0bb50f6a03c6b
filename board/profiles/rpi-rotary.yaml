# Raspberry Pi 3, 4 and 5 in a rotary phone. A dial has no key to hold, so the button overrides.
version: 1
chip: [pinctrl-rp1, pinctrl-bcm2711, pinctrl-bcm2835]
hook: {line: 17, active: low}
# The pulse contact rests closed to ground, and opens for each pulse.
dial: {line: 5, active: high}
override_button: {line: 27, active: low}
# An H-bridge swings the clapper.
bell: {line: 23, second_line: 24, hertz: 20, active: high}
lamp: {line: 22, active: high}
