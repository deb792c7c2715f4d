package dissect

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/tilecast/tilecast/pkg/its"
)

// release2Names maps the members of release 1's DENM and CAM (EN 302 637,
// TS 102 894-2 v1.3.1) to their names in release 2, which has the same bits.
// A key with a dot applies only under that parent.
var release2Names = map[string]string{
	"messageID": "messageId", "stationID": "stationId", "actionID": "actionId", "originatingStationID": "originatingStationId",
	"protectedZoneID": "protectedZoneId", "cenDsrcTollingZoneID": "cenDsrcTollingZoneId",
	"relevanceDistance": "awarenessDistance", "relevanceTrafficDirection": "trafficDirection",
	"eventHistory": "eventZone", "traces": "detectionZonesToEventPosition",
	"eventPositionHeading.headingValue": "value", "eventPositionHeading.headingConfidence": "confidence",
	"longitudinalAccelerationValue": "value", "longitudinalAccelerationConfidence": "confidence",
	"lateralAccelerationValue": "value", "lateralAccelerationConfidence": "confidence",
	"verticalAccelerationValue": "value", "verticalAccelerationConfidence": "confidence",
	"referencePosition.positionConfidenceEllipse.semiMajorConfidence":  "semiMajorAxisLength",
	"referencePosition.positionConfidenceEllipse.semiMinorConfidence":  "semiMinorAxisLength",
	"referencePosition.positionConfidenceEllipse.semiMajorOrientation": "semiMajorAxisOrientation",
}

// release2Values does the same for the values of enumerations, under their member's new name.
var release2Values = map[string]string{
	"trafficDirection.upstreamTraffic":   "sameAsReferenceDirection-upstreamOfReferencePosition",
	"trafficDirection.downstreamTraffic": "sameAsReferenceDirection-downstreamOfReferencePosition",
	"trafficDirection.oppositeTraffic":   "oppositeToReferenceDirection",
	"vehicleRole.reserved1":              "uvar", "vehicleRole.reserved2": "rfu1", "vehicleRole.reserved3": "rfu2",
}

// fromRelease1 rewrites a message whose header has release 1's names. It returns any other as it is.
func fromRelease1(object, header []byte) ([]byte, error) {
	if !bytes.Contains(header, []byte(`"messageID"`)) && !bytes.Contains(header, []byte(`"stationID"`)) {
		return object, nil
	}
	var version struct{ ProtocolVersion float64 }
	if json.Unmarshal(header, &version) == nil && version.ProtocolVersion == 1 {
		return nil, errors.New("header.protocolVersion: version 1 has other units under these names: write the message with the names and units of release 2")
	}
	var message any
	decoder := json.NewDecoder(bytes.NewReader(object))
	decoder.UseNumber()
	if err := decoder.Decode(&message); err != nil {
		return nil, err
	}
	return json.Marshal(renamed(message, "", ""))
}

func renamed(value any, grandparent, parent string) any {
	switch v := value.(type) {
	case string:
		return cmp.Or(release2Values[parent+"."+v], v)
	case []any:
		for i := range v {
			v[i] = renamed(v[i], grandparent, parent)
		}
	case map[string]any:
		if cause, ok := release2Cause(v); ok {
			return cause
		}
		members := make(map[string]any, len(v))
		for old, member := range v {
			name := cmp.Or(release2Names[grandparent+"."+parent+"."+old], release2Names[parent+"."+old], release2Names[old], old)
			if _, both := v[name]; both {
				name = old // The codec then refuses it by name.
			}
			members[name] = renamed(member, parent, name)
		}
		return members
	}
	return value
}

// release2Cause reads {"causeCode": 94, "subCauseCode": 0}.
func release2Cause(members map[string]any) (its.CauseCodeV2, bool) {
	var codes [2]uint64
	for i, name := range []string{"causeCode", "subCauseCode"} {
		number, _ := members[name].(json.Number)
		var err error
		if codes[i], err = strconv.ParseUint(strings.TrimSuffix(string(number), ".0"), 10, 8); err != nil {
			return its.CauseCodeV2{}, false
		}
	}
	return its.NewCause(its.CauseCodeType(codes[0]), its.SubCauseCodeType(codes[1])), len(members) == len(codes)
}
