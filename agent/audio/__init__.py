"""The handset's microphone and earpiece, for devices that pjsua2 cannot open itself."""
