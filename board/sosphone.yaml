# This phone CANNOT CALL FOR HELP until you give it a route. That is deliberate: a phone on a
# workbench must not reach a real emergency service. `sosphone check -c FILE` checks your edits.
version: 1
country: US
board: {driver: gpio, profile: rpi}
audio: {driver: alsa, device: default}

# sip:
#   account: sip:alice@example.org
#   password: secret
#   proxy: sip:proxy.example.org

location:
  # With sources, the network can name a PSAP, and the phone will call it even with no account.
  # In service, write [lldp, dhcp, held], or give the address under `manual`.
  sources: []
  # manual: {country: US, A1: CA, A3: Roseville, RD: Foothills, HNO: "8000"}
