# The witness of the pair in pair.yaml. It carries no call, but it stores the users: protect it like the boxes.
data_dir: /var/lib/trunkgate

ha:
  node: w
  secret_file: ha-secret
  members:
    - {name: a, address: "198.19.0.11:7000"}
    - {name: b, address: "198.19.0.12:7000"}
    - {name: w, address: "198.19.0.13:7000", witness: true}
