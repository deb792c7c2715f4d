<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up DATEX II 2 snapshot: a bridge that is closed both ways on Monday and Tuesday nights. -->
<d2LogicalModel xmlns="http://datex2.eu/schema/2/2_0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" modelBaseVersion="2">
  <exchange><supplierIdentification><country>it</country><nationalIdentifier>example</nationalIdentifier></supplierIdentification></exchange>
  <payloadPublication xsi:type="SituationPublication" lang="en">
    <publicationTime>2026-05-04T10:00:00+02:00</publicationTime>
    <publicationCreator><country>it</country><nationalIdentifier>example</nationalIdentifier></publicationCreator>
    <situation id="bridge" version="1">
      <headerInformation><confidentiality>noRestriction</confidentiality><informationStatus>real</informationStatus></headerInformation>
      <situationRecord xsi:type="ConstructionWorks" id="bridge" version="1">
        <situationRecordCreationTime>2026-04-20T08:00:00+02:00</situationRecordCreationTime>
        <situationRecordVersionTime>2026-04-20T08:00:00+02:00</situationRecordVersionTime>
        <probabilityOfOccurrence>certain</probabilityOfOccurrence>
        <validity>
          <validityStatus>definedByValidityTimeSpec</validityStatus>
          <validityTimeSpecification>
            <overallStartTime>2026-05-04T00:00:00+02:00</overallStartTime>
            <overallEndTime>2026-05-09T00:00:00+02:00</overallEndTime>
            <validPeriod>
              <recurringTimePeriodOfDay xsi:type="TimePeriodByHour">
                <startTimeOfPeriod>21:00:00</startTimeOfPeriod>
                <endTimeOfPeriod>05:00:00</endTimeOfPeriod>
              </recurringTimePeriodOfDay>
              <recurringDayWeekMonthPeriod><applicableDay>monday</applicableDay><applicableDay>tuesday</applicableDay></recurringDayWeekMonthPeriod>
            </validPeriod>
          </validityTimeSpecification>
        </validity>
        <impact><trafficConstrictionType>roadBlocked</trafficConstrictionType></impact>
        <groupOfLocations xsi:type="Linear">
          <tpegLinearLocation>
            <tpegDirection>bothWays</tpegDirection>
            <tpegLinearLocationType>segment</tpegLinearLocationType>
            <to xsi:type="TpegNonJunctionPoint">
              <pointCoordinates><latitude>44.4990</latitude><longitude>11.3140</longitude></pointCoordinates>
              <name><descriptor><values><value>North bank</value></values></descriptor><tpegOtherPointDescriptorType>pointName</tpegOtherPointDescriptorType></name>
            </to>
            <from xsi:type="TpegNonJunctionPoint">
              <pointCoordinates><latitude>44.4960</latitude><longitude>11.3130</longitude></pointCoordinates>
              <name><descriptor><values><value>South bank</value></values></descriptor><tpegOtherPointDescriptorType>pointName</tpegOtherPointDescriptorType></name>
            </from>
          </tpegLinearLocation>
        </groupOfLocations>
        <constructionWorkType>constructionWork</constructionWorkType>
      </situationRecord>
    </situation>
  </payloadPublication>
</d2LogicalModel>
