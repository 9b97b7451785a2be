# Five cities. Delays are one-way, and roughly those of fibre between them.
version: 1

defaults: {rate: 50mbit, buffer: 400}
host_defaults: {rate: 100mbit}

switches: [seattle, denver, chicago, dallas, new-york]

hosts:
  h0: seattle
  h1: dallas
  h2: new-york
  h3: {switch: chicago, rate: 10mbit, delay: 5ms} # behind a slow access line

links:
  - [seattle, denver, {delay: 11ms}]
  - [seattle, chicago, {delay: 19ms}]
  - [denver, chicago, {delay: 10ms}]
  - [denver, dallas, {delay: 7ms}]
  - [chicago, new-york, {delay: 8ms}]
  - {a: dallas, b: new-york, delay: 15ms, rate: 20mbit, loss: 0.1%}
