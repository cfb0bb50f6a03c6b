# The virtual chip of hil/vm/gpio-contacts.c. A contact to ground is the lifted handset.
version: 1
chip: [contacts]
hook: {line: 0, active: low}
keypad:
  rows: [1, 2, 3, 4]
  columns: [5, 6, 7, 8]
override_button: {line: 9, active: low}
bell: {line: 10, active: high}
lamp: {line: 11, active: high}
