# Every key is optional. docs/configuration.md lists them all; docs/payloads.md has those of a
# subscription. Check a file with: cpstream check -c config.example.yaml

mqtt:
  broker: mqtt://localhost:1883  # Or mqtts://, ws://, wss://.
  # username: cpstream
  # password_file: mqtt-password  # Relative to this file. Or set CPSTREAM_MQTT__PASSWORD.

subscriptions:
  - topic: "plant/#"  # The form of the payloads is recognised for each topic.
    exclude: ["*/rssi", "*/uptime"]

# One false-alarm budget for all channels together, in place of one for each.
# site_false_alarm_every: 1d

# For every channel.
defaults:
  # The one setting of sensitivity: a duration or a number of samples for each false alarm on a
  # channel. Left out, it is the longer of 30 days and 10,000 samples.
  # false_alarm_every: 30d
  severity: warning

# For some channels. Every rule that matches applies, and a later one overrides the keys it sets.
# Put patterns in quotes: YAML gives * and # meanings of its own.
rules:
  - match: "plant/+/defects"
    kind: count  # Events in each sample, such as rejects per tray.
    direction: up

  - match: "plant/+/parts_total"
    kind: counter  # A running total.

  - match: "plant/oven/temp*"
    severity: critical
    min_shift: 0.5  # Report no smaller step, in the channel's unit. Or a share: 2%.
    active_when: plant/oven/running  # Watch only while this channel is not zero.
    rebaseline_on: plant/oven/setpoint  # When it moves, the new level is normal.

  - match: "plant/test_rig/#"
    ignore: true

# Alarms by phone, Teams or e-mail, with the `notify` extra. Try it: cpstream check -c FILE --notify
# notify:
#   - url: ntfys://ntfy.sh/YOUR-TOPIC
#     severity: critical  # The least that is sent.
# timezone: Europe/Paris  # Of times shown, and of data files that state none.

http:
  listen: 127.0.0.1:9464  # The page, API and metrics. See docs/http.md before opening it up.

state:
  dir: cpstream-state  # What was learned, and the alarms. Keep it across restarts.
