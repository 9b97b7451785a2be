# Two senders and two receivers that share one slow link.
version: 1
switches: [left, right]
hosts: {h0: left, h1: left, h2: right, h3: right}
links:
  - [left, right, {rate: 10mbit, delay: 2ms, buffer: 50, ecn: 10}]
