# A help point whose hook, keys and bell hang off a microcontroller on a serial port.
# Copy it, edit it, then run: sosphone check -c FILE. docs/configuration.md has every key.
version: 1
country: DE                    # 112 and 110, with German tones

board:
  driver: serial
  port: /dev/ttyS1

audio:
  driver: alsa
  device: default

sip:                           # no account: the phone can still call for help
  proxy: sip:notruf.example.org;transport=tcp

emergency:
  hold: answered               # held once the PSAP answers, whether it asks or not
  hold_limit_s: 1800           # unlocks after half an hour with the handset down
  override: {key: button, seconds: 3}   # the panel sends KEY OVERRIDE DOWN and UP

phone:
  barred: ["x."]               # no ordinary calls

location:
  sources: []                  # it is bolted to a wall, so nothing is discovered
  manual:
    country: DE
    A1: Bayern
    A3: München
    RD: Marienplatz
    HNO: "8"
    PC: "80331"
    LOC: Tiefgarage, Ebene 2   # what a crew needs once it is at the address
    lat: 48.1374
    lon: 11.5755
