# A home phone on an operator's IMS network.
# Copy it, edit it, then run: sosphone check -c FILE. docs/configuration.md has every key.
version: 1
country: GB                    # 999 and 112

board: {driver: gpio, profile: rpi}
audio: {driver: alsa, device: default}

sip:
  account: sip:+442079460123@ims.example.net   # the public identity
  username: 442079460123@ims.example.net       # the private identity, for digest authentication
  password: change-me
  proxy: sip:pcscf.ims.example.net;transport=tls   # the P-CSCF
  ims: true                    # an emergency registration beside the normal one
  phone_number: "+442079460123"   # the number that the PSAP calls back
  mark_phone_number: false     # ;emergency on that number is only a proposal to 3GPP

device:                        # sent to the PSAP with each emergency call
  manufacturer: Example Telecom
  model: Homephone 1
  contact_uri: tel:+442079460999   # how a PSAP reaches the phone's owner

emergency:
  hold: negotiated
  callback_window_s: 1800      # do-not-disturb and forwarding stay off this long after a call

location:
  sources: [dhcp, held]
  held_url: https://lis.ims.example.net/held   # used when discovery finds no server
  lost_url: https://lost.ims.example.net/lost
  fallback: {country: GB, A3: London}
