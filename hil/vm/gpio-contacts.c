// SPDX-License-Identifier: GPL-2.0
/*
 * A GPIO chip for tests, labelled "contacts", with switches between its lines.
 *
 * gpio-sim cannot join two lines, so it cannot model a keypad. This chip can, and shows ghost
 * keys and shorted rows as a real matrix does. It has no bounce and no settling time.
 *
 * Nodes 0 to 31 are the lines; node 32 is ground. In /sys/module/gpio_contacts/parameters:
 *
 *   contact  write "A B 1" to join two nodes, "A B 0" to part them
 *   levels   bit mask of the lines that are high
 *   rises    for each line, how often it has gone high: no glitch escapes it
 *   shorts   how often a line drove high against a low; write 0 to reset
 */
#include <linux/gpio/driver.h>
#include <linux/interrupt.h>
#include <linux/irq.h>
#include <linux/module.h>

#define LINES 32
#define GROUND LINES
#define NODES (LINES + 1)

static DEFINE_MUTEX(circuit_lock);
static u64 joined_to[NODES];
static u64 outputs, output_values, pulled_up;
static unsigned long levels, interrupts_wanted;
static unsigned int rises[LINES], shorts;
static struct gpio_chip chip;
static bool ready;

static void assign(u64 *mask, unsigned int bit, bool value)
{
	*mask = value ? *mask | BIT_ULL(bit) : *mask & ~BIT_ULL(bit);
}

/* Every node that closed contacts connect to this line. */
static u64 net_of(unsigned int line)
{
	u64 net = BIT_ULL(line), before;
	unsigned int node;

	do {
		before = net;
		for (node = 0; node < NODES; node++)
			if (net & BIT_ULL(node))
				net |= joined_to[node];
	} while (net != before);
	return net;
}

/* Interrupts are nested in the caller's thread, as an I2C expander's are. */
static void signal_edge(unsigned int line, bool rising)
{
	unsigned int irq;

	if (!test_bit(line, &interrupts_wanted))
		return;
	irq = irq_find_mapping(chip.irq.domain, line);
	if (irq_get_trigger_type(irq) & (rising ? IRQ_TYPE_EDGE_RISING : IRQ_TYPE_EDGE_FALLING))
		handle_nested_irq(irq);
}

/* Low beats high, and a net that nothing drives or pulls up reads low. */
static void settle(void)
{
	u64 driven_low = (outputs & ~output_values) | BIT_ULL(GROUND);
	u64 driven_high = outputs & output_values;
	bool shorted = false;
	unsigned int line;

	for (line = 0; line < LINES; line++) {
		u64 net = net_of(line);
		bool high = !(net & driven_low) && (net & (driven_high | pulled_up));

		shorted |= (net & driven_low) && (net & driven_high);
		if (high == test_bit(line, &levels))
			continue;
		assign_bit(line, &levels, high);
		rises[line] += high;
		signal_edge(line, high);
	}
	shorts += shorted;
}

static void change(u64 *mask, unsigned int bit, bool value)
{
	mutex_lock(&circuit_lock);
	assign(mask, bit, value);
	settle();
	mutex_unlock(&circuit_lock);
}

static int get_level(struct gpio_chip *gc, unsigned int line)
{
	return test_bit(line, &levels);
}

static void set_level(struct gpio_chip *gc, unsigned int line, int value)
{
	change(&output_values, line, value);
}

static int make_input(struct gpio_chip *gc, unsigned int line)
{
	change(&outputs, line, false);
	return 0;
}

static int make_output(struct gpio_chip *gc, unsigned int line, int value)
{
	change(&output_values, line, value);
	change(&outputs, line, true);
	return 0;
}

/* Refusing open drain makes gpiolib emulate it, as it does on a Raspberry Pi. */
static int set_bias(struct gpio_chip *gc, unsigned int line, unsigned long config)
{
	enum pin_config_param bias = pinconf_to_config_param(config);

	if (bias != PIN_CONFIG_BIAS_PULL_UP && bias != PIN_CONFIG_BIAS_PULL_DOWN &&
	    bias != PIN_CONFIG_BIAS_DISABLE)
		return -ENOTSUPP;
	change(&pulled_up, line, bias == PIN_CONFIG_BIAS_PULL_UP);
	return 0;
}

static void mask_interrupt(struct irq_data *data)
{
	clear_bit(irqd_to_hwirq(data), &interrupts_wanted);
	gpiochip_disable_irq(&chip, irqd_to_hwirq(data));
}

static void unmask_interrupt(struct irq_data *data)
{
	gpiochip_enable_irq(&chip, irqd_to_hwirq(data));
	set_bit(irqd_to_hwirq(data), &interrupts_wanted);
}

/* The interrupt core remembers the type, and signal_edge asks it. */
static int accept_trigger_type(struct irq_data *data, unsigned int type)
{
	return 0;
}

static int write_contact(const char *text, const struct kernel_param *parameter)
{
	unsigned int a, b, closed;

	if (!ready || sscanf(text, "%u %u %u", &a, &b, &closed) != 3 || a >= NODES || b >= NODES)
		return -EINVAL;
	mutex_lock(&circuit_lock);
	assign(&joined_to[a], b, closed);
	assign(&joined_to[b], a, closed);
	settle();
	mutex_unlock(&circuit_lock);
	return 0;
}

module_param_call(contact, write_contact, NULL, NULL, 0200);
module_param(levels, ulong, 0444);
module_param_array(rises, uint, NULL, 0444);
module_param(shorts, uint, 0644);

static const struct irq_chip interrupts = {
	.name = "contacts",
	.irq_mask = mask_interrupt,
	.irq_unmask = unmask_interrupt,
	.irq_set_type = accept_trigger_type,
	.flags = IRQCHIP_IMMUTABLE,
	GPIOCHIP_IRQ_RESOURCE_HELPERS,
};

/* There is no .free: a released output keeps its level, so a crash leaves a bell ringing. */
static struct gpio_chip chip = {
	.label = "contacts",
	.owner = THIS_MODULE,
	.base = -1,
	.ngpio = LINES,
	.can_sleep = true,
	.get = get_level,
	.set = set_level,
	.direction_input = make_input,
	.direction_output = make_output,
	.set_config = set_bias,
	.irq = {
		.handler = handle_simple_irq,
		.default_type = IRQ_TYPE_NONE,
		.threaded = true,
	},
};

static int __init add_chip(void)
{
	int error;

	gpio_irq_chip_set_chip(&chip.irq, &interrupts);
	error = gpiochip_add_data(&chip, NULL);
	ready = !error;
	return error;
}

static void __exit remove_chip(void)
{
	ready = false;
	gpiochip_remove(&chip);
}

module_init(add_chip);
module_exit(remove_chip);
MODULE_DESCRIPTION("GPIO chip with switches between its lines, for tests");
MODULE_LICENSE("GPL");
