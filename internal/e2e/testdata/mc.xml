<?xml version="1.0" encoding="UTF-8"?>
<scenario name="An MC system affiliates a user, calls a group with the floor, and hangs up">
  <send retrans="500"><![CDATA[
    PUBLISH sip:mcptt@iwf.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:mcptt@mc.example>;tag=p
    To: <sip:mcptt@iwf.example>
    Call-ID: [call_id]
    CSeq: 1 PUBLISH
    Event: presence
    Expires: 4294967295
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Content-Type: application/pidf+xml
    Content-Length: [len]

    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:32820900@iwf.example">
    <tuple id="sip:pilot@mc.example"><status><m:affiliation client="urn:uuid:11111111-1111-4111-8111-111111111111"/></status></tuple>
    </presence>
  ]]></send>
  <recv response="200"/>

  <send retrans="500"><![CDATA[
    INVITE sip:mcptt@iwf.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:mcptt@mc.example>;tag=c
    To: <sip:mcptt@iwf.example>
    Call-ID: [call_id]
    CSeq: 2 INVITE
    Contact: <sip:mcptt@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Supported: timer
    Session-Expires: 1800
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 8
    i=speech
    m=application 9 udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <session-type>prearranged</session-type>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:32820900@iwf.example</mcpttURI></mcptt-request-uri>
    <mcptt-calling-user-id type="Normal"><mcpttURI>sip:pilot@mc.example</mcpttURI></mcptt-calling-user-id>
    </mcptt-Params></mcpttinfo>
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="mc_queueing;mc_priority=5;mc_granted" search_in="body" check_it="true" assign_to="granted"/>
      <ereg regexp="1800;refresher=uac" search_in="hdr" header="Session-Expires:" check_it="true" assign_to="timer"/>
      <log message="[$granted] [$timer]"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:mcptt@mc.example>;tag=c
    To: <sip:mcptt@iwf.example>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 ACK
    Content-Length: 0
  ]]></send>
  <nop><action><exec rtp_stream="speech.alaw,1,8"/></action></nop>
  <pause milliseconds="1500"/>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:mcptt@mc.example>;tag=c
    To: <sip:mcptt@iwf.example>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 3 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
