services:
  - class: org.yamcs.archive.XtceTmRecorder
  - class: org.yamcs.archive.AlarmRecorder
  - class: org.yamcs.archive.EventRecorder
  - class: org.yamcs.archive.CommandHistoryRecorder
  - class: org.yamcs.ProcessorCreatorService
    args:
      name: realtime
      type: realtime

# These two ports are the defaults of `flightsw bridge ccsds`. Yamcs listens for telemetry on every interface.
dataLinks:
  - name: telemetry
    class: org.yamcs.tctm.UdpTmDataLink
    stream: tm_realtime
    port: 10015
    maxLength: 8198
    packetPreprocessorClassName: org.yamcs.tctm.GenericPacketPreprocessor
    packetPreprocessorArgs:
      timestampOffset: -1
      seqCountOffset: 0
      useLocalGenerationTime: true
  - name: commands
    class: org.yamcs.tctm.UdpTcDataLink
    stream: tc_realtime
    host: 127.0.0.1
    port: 10025

mdb:
  - type: xtce
    args:
      file: flightsw.xml

streamConfig:
  tm:
    - name: tm_realtime
      processor: realtime
      rootContainer: /flightsw/CCSDSPacket
  tc:
    - name: tc_realtime
      processor: realtime
  cmdHist: [cmdhist_realtime]
  event: [events_realtime]
  param: [sys_param]
  parameterAlarm: [alarms_realtime]
