# Every key of a fabric file. The test writes the key file.
version: 1
name: released
key: fabric.key
switches:
  - {name: released, id: 1, address: "127.0.0.1:7654"}
hosts:
  - {name: h1, switch: released, addresses: [10.0.1.2, "fdfc:1::2"]}
