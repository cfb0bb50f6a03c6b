"""A real kernel under QEMU, with a GPIO chip made of switches."""
