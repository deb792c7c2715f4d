# Two feeds: an open one, cut down to the tile around Bologna, and one with a login and a client certificate.
feeds:
  incidents:
    source: https://traffic.example/datex/incidents.xml
    region: ["120232"]
  works:
    sourceSecret: works-feed
    loginSecret: works-feed
    certSecret: works-client
    every: 5m
