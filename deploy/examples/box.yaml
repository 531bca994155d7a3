# One box. As it stands, it serves only this host: put the box's address in place of 127.0.0.1.
# `trunkgate config check` reports every fault, and docs/configuration.md has every key.
data_dir: /var/lib/trunkgate

# The console, the API and /metrics. From other hosts they need TLS, and `trunkgate account add`.
admin:
  listen: 127.0.0.1:8470
#  certificate: admin.pem
#  key: admin.key

media:
  address: 127.0.0.1
  ports: 20000-29999              # two for each leg from one address

# Public-network terminals.
epoc:
  listen: 127.0.0.1:5060          # SIP over UDP and TCP
  https_listen: 127.0.0.1:8443    # userConfiguration.xml
  location_listen: 127.0.0.1:5065

# The radio network. Without it, terminals register by password and talk among themselves.
#pdt:
#  listen: 127.0.0.1:5070
#  cores:
#    - {name: city, address: "127.0.0.1:5080", areas: [328]}

# Mission-critical systems.
#mcx:
#  listen: 127.0.0.1:5090
#  domain: iwf.example
#  peers:
#    - {name: lowalt, address: "127.0.0.1:5100", domains: [mc.example]}

# The NOC.
#snmp:
#  listen: 127.0.0.1:161
#  users:
#    - {name: noc, auth_password_file: snmp-auth, priv_password_file: snmp-priv}
#  traps:
#    - {address: "127.0.0.1:162", user: noc}
