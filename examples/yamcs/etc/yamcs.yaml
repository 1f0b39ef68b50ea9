services:
  - class: org.yamcs.http.HttpServer
    args:
      address: 127.0.0.1
      port: 8090
dataDir: data
secretKey: change-this-before-any-real-use
instances:
  - flightsw
