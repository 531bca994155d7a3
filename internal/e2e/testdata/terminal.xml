<?xml version="1.0" encoding="UTF-8"?>
<scenario name="An ePoC terminal registers by digest, calls a group and releases it">
  <send retrans="500"><![CDATA[
    REGISTER sip:[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:50020200@[remote_ip]>;tag=r
    To: <sip:50020200@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:50020200@[local_ip]:[local_port]>
    Expires: 60
    Ptt-Extension: pttRegister;UEID=1;Version=sipp
    Content-Length: 0
  ]]></send>
  <recv response="401" auth="true">
    <action><ereg regexp="AuthType=1" search_in="hdr" header="Ptt-Extension:" check_it="true" assign_to="challenged"/></action>
  </recv>
  <send retrans="500"><![CDATA[
    REGISTER sip:[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:50020200@[remote_ip]>;tag=r
    To: <sip:50020200@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 2 REGISTER
    Contact: <sip:50020200@[local_ip]:[local_port]>
    [authentication]
    Expires: 60
    Ptt-Extension: pttRegister;IMSI=001010000000001
    Content-Length: 0
  ]]></send>
  <recv response="200"/>

  <send retrans="500"><![CDATA[
    INVITE sip:32820900@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:50020200@[remote_ip]>;tag=c
    To: <sip:32820900@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 3 INVITE
    Contact: <sip:50020200@[local_ip]:[local_port]>
    Ptt-Extension: pttCall;CallType=3;PrioAttribute=0;CallerMDN=50020200;e2ee=0;pttRequest
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 8
    m=application 9 udp TBCP
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action><ereg regexp="pttAccept" search_in="hdr" header="Ptt-Extension:" check_it="true" assign_to="accepted"/></action>
  </recv>
  <send><![CDATA[
    ACK sip:32820900@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:50020200@[remote_ip]>;tag=c
    To: <sip:32820900@[remote_ip]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 3 ACK
    Content-Length: 0
  ]]></send>
  <nop><action><exec rtp_stream="speech.alaw,1,8"/></action></nop>
  <pause milliseconds="1500"/>

  <send retrans="500"><![CDATA[
    BYE sip:32820900@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:50020200@[remote_ip]>;tag=c
    To: <sip:32820900@[remote_ip]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 4 BYE
    Ptt-Extension: pttRelease;Cause=36
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <Reference variables="challenged,accepted"/>
</scenario>
