<?xml version='1.0' encoding='utf-8'?>
<voe:VOEvent xmlns:voe="http://www.ivoa.net/xml/VOEvent/v2.0" version="2.0" role="test" ivorn="ivo://example.org/dish#FRB20000101T120005.000-beam00-dm50">
  <Who>
    <AuthorIVORN>ivo://example.org/dish</AuthorIVORN>
    <Date>2026-12-25T00:49:34</Date>
    <Author>
      <contactEmail>duty@example.org</contactEmail>
      <contactName>Duty desk</contactName>
    </Author>
  </Who>
  <What>
    <Group name="observatory parameters">
      <Param name="beam_semi-major_axis" value="30" dataType="float" unit="MM" ucd="instr.beam;pos.errorEllipse;phys.angSize.smajAxis" />
      <Param name="beam_semi-minor_axis" value="20" dataType="float" unit="MM" ucd="instr.beam;pos.errorEllipse;phys.angSize.sminAxis" />
      <Param name="beam_rotation_angle" value="15" dataType="float" unit="Degrees" ucd="instr.beam;pos.errorEllipse;instr.offset" />
      <Param name="sampling_time" value="1" dataType="float" unit="ms" ucd="time.resolution" />
      <Param name="bandwidth" value="64" dataType="float" unit="MHz" ucd="instr.bandwidth" />
      <Param name="nchan" value="8" dataType="int" ucd="meta.number;em.freq;em.bin" />
      <Param name="centre_frequency" value="1412" dataType="float" unit="MHz" ucd="em.freq;instr" />
      <Param name="npol" value="1" dataType="int" />
      <Param name="bits_per_sample" value="8" dataType="int" />
      <Param name="gain" value="0.1" dataType="float" unit="K/Jy" />
      <Param name="tsys" value="50" dataType="float" unit="K" ucd="phot.antennaTemp" />
      <Param name="backend" value="A small spectrometer" dataType="string" />
      <Param name="beam" value="0" dataType="int" />
    </Group>
    <Group name="event parameters">
      <Param name="dm" value="49.536844" dataType="float" unit="pc/cm^3" ucd="phys.dispMeasure" />
      <Param name="dm_error" value="1.010488" dataType="float" unit="pc/cm^3" ucd="stat.error;phys.dispMeasure" />
      <Param name="width" value="0.90888815" dataType="float" unit="ms" ucd="time.duration;src.var.pulse" />
      <Param name="snr" value="19.811723" dataType="float" ucd="stat.snr" />
      <Param name="flux" value="41.072113" dataType="float" unit="Jy" ucd="phot.flux" />
      <Param name="gl" value="184.55325" dataType="float" unit="Degrees" ucd="pos.galactic.lon" />
      <Param name="gb" value="-5.8180289" dataType="float" unit="Degrees" ucd="pos.galactic.lat" />
    </Group>
  </What>
  <WhereWhen>
    <ObsDataLocation>
      <ObservatoryLocation id="A small dish" />
      <ObservationLocation>
        <AstroCoordSystem id="UTC-FK5-GEO" />
        <AstroCoords coord_system_id="UTC-FK5-GEO">
          <Time unit="s">
            <TimeInstant>
              <ISOTime>2000-01-01T12:00:05.000044</ISOTime>
            </TimeInstant>
          </Time>
          <Position2D unit="deg">
            <Name1>RA</Name1>
            <Name2>Dec</Name2>
            <Value2>
              <C1>83.600000</C1>
              <C2>22.000000</C2>
            </Value2>
            <Error2Radius>0.5</Error2Radius>
          </Position2D>
        </AstroCoords>
      </ObservationLocation>
    </ObsDataLocation>
    <Description>The time is topocentric, at 1444 MHz. A position is the beam's centre.</Description>
  </WhereWhen>
  <Why importance="0.99">
    <Name>FRB000101</Name>
    <Description>Not yet seen by a person. Importance is S/N over 20, up to 1.</Description>
  </Why>
</voe:VOEvent>