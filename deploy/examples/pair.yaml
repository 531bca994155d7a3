# Box a of a pair. Box b has the same file with `node: b`, and the witness has witness.yaml.
data_dir: /var/lib/trunkgate

ha:
  node: a
  # The same file on all three members: openssl rand -hex 24 > /etc/trunkgate/ha-secret
  secret_file: ha-secret
  # Each member's own address, best on a network that carries nothing else.
  members:
    - {name: a, address: "198.19.0.11:7000"}
    - {name: b, address: "198.19.0.12:7000"}
    - {name: w, address: "198.19.0.13:7000", witness: true}
  # What terminals and peers know. The active box holds it.
  virtual_addresses:
    - {address: 198.18.0.10/24, interface: eth0}

# Every service is on the virtual address, so that it moves in a takeover.
media:
  address: 198.18.0.10
epoc:
  listen: 198.18.0.10:5060
  https_listen: 198.18.0.10:8443
  location_listen: 198.18.0.10:5065
pdt:
  listen: 198.18.0.10:5070
  cores:
    - {name: city, address: "198.18.0.20:5060", areas: [328]}

# The console, at https://198.18.0.10:8470/ whichever box is active.
#admin:
#  listen: 0.0.0.0:8470
#  certificate: admin.pem
#  key: admin.key
