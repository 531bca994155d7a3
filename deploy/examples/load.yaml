# A gateway on loopback for `trunkgate load --play city,lowalt,rail`, which takes the place of its neighbours.
epoc: {listen: "127.0.0.1:5060", tls_listen: "127.0.0.1:5061", location_listen: "127.0.0.1:5065"}
pdt:
  heartbeat: 2s
  cores:
    - {name: city, address: "127.0.0.1:5080", areas: [328, 329, 330, 331]}   # 32,200 users fit in each area
mcx:
  domain: iwf.example
  heartbeat: 2s
  peers:
    - {name: lowalt, address: "127.0.0.1:5100", domains: [mc.example]}
    - {name: rail, address: "127.0.0.1:5101", domains: [rail.example]}
