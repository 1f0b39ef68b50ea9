realtime:
  services:
    - class: org.yamcs.StreamTmPacketProvider
    - class: org.yamcs.StreamTcCommandReleaser
    - class: org.yamcs.tctm.StreamParameterProvider
  config:
    subscribeAll: true
    alarm:
      parameterCheck: true
      parameterServer: enabled
