package its

import (
	"errors"
	"math"
	"strings"

	"github.com/tilecast/tilecast/internal/asn1"
	"github.com/tilecast/tilecast/internal/asn1/uper"
)

// Six types have another layout in protocolVersion 1 (TS 102 894-2 v1.2.1) than
// since. The generated codec turns to these methods for them.

// readInt reads a constrained number into v, unless *err is set already.
func readInt[T asn1.Integer](r *uper.Reader, err *error, field string, v *T, lo, hi int64) {
	if *err != nil {
		return
	}
	value, failure := r.Int(lo, hi)
	*v = T(value)
	keep(err, failure, field)
}

// writeInt is the reverse of readInt.
func writeInt[T asn1.Integer](w *uper.Writer, err *error, field string, v T, lo, hi int64) {
	keep(err, w.Int(int64(v), lo, hi), field)
}

// keep stores the first failure in *err.
func keep(err *error, failure error, field string) {
	if *err == nil && failure != nil {
		*err = asn1.In(failure, field)
	}
}

func readFlags(r *uper.Reader, flags ...*bool) {
	for _, flag := range flags {
		*flag = r.Bits(1) != 0
	}
}

func writeFlags(w *uper.Writer, flags ...bool) {
	for _, flag := range flags {
		w.Bits(uper.Bit(flag), 1)
	}
}

// CauseCode had no extension marker.

func (v *CauseCodeV2) readVersion1(r *uper.Reader) (err error) {
	readInt(r, &err, "ccAndScc", &v.CcAndScc.Cause, 0, int64(MaxCause))
	readInt(r, &err, "ccAndScc", &v.CcAndScc.SubCause, 0, 255)
	return err
}

func (v *CauseCodeV2) writeVersion1(w *uper.Writer) (err error) {
	writeInt(w, &err, "ccAndScc", v.CcAndScc.Cause, 0, int64(MaxCause))
	writeInt(w, &err, "ccAndScc", v.CcAndScc.SubCause, 0, 255)
	return err
}

// CurvatureValue counted in 1/30,000 m⁻¹, not 1/10,000, and reached a radius of 1 m.
const (
	curvatureRatio               = 3
	version1CurvatureUnavailable = 30001
)

func (v *Curvature) readVersion1(r *uper.Reader) (err error) {
	var old int32
	readInt(r, &err, "curvatureValue", &old, -30000, version1CurvatureUnavailable)
	v.CurvatureValue = CurvatureValueUnavailable
	if old != version1CurvatureUnavailable {
		value := CurvatureValue(math.Round(float64(old) / curvatureRatio))
		v.CurvatureValue = min(max(value, CurvatureValueOutOfRangeNegative), CurvatureValueOutOfRangePositive)
	}
	readInt(r, &err, "curvatureConfidence", &v.CurvatureConfidence, 0, 7)
	return err
}

func (v *Curvature) writeVersion1(w *uper.Writer) (err error) {
	old := int32(v.CurvatureValue) * curvatureRatio
	if v.CurvatureValue == CurvatureValueUnavailable {
		old = version1CurvatureUnavailable
	}
	writeInt(w, &err, "curvatureValue", old, -30000, version1CurvatureUnavailable)
	writeInt(w, &err, "curvatureConfidence", v.CurvatureConfidence, 0, 7)
	return err
}

// ClosedLanes had one hard shoulder, the outer, and always the driving lanes.
// Senders differ on how those are numbered, so the bits stay as they were sent,
// but for a 14th, which release 2 has no room for.
var version1Lanes = asn1.Size{Min: 1, Max: 14}

func (v *ClosedLanes) readVersion1(r *uper.Reader) (err error) {
	*v = ClosedLanes{}
	var extended bool
	readFlags(r, &extended, &v.OuterhardShoulderStatus.Present)
	if v.OuterhardShoulderStatus.Present {
		readInt(r, &err, "outerhardShoulderStatus", &v.OuterhardShoulderStatus.Value, 0, 2)
	}
	bits, n, failure := r.BitString(version1Lanes)
	keep(&err, failure, "drivingLaneStatus")
	v.DrivingLaneStatus.Set(DrivingLaneStatus{bits & (1<<13 - 1), min(n, 13)})
	if err == nil && extended {
		return r.SkipAdditions()
	}
	return err
}

func (v *ClosedLanes) writeVersion1(w *uper.Writer) (err error) {
	if v.InnerhardShoulderStatus.Present {
		return asn1.In(errors.New("protocolVersion 1 has no such field"), "innerhardShoulderStatus")
	}
	writeFlags(w, false, v.OuterhardShoulderStatus.Present)
	if status, ok := v.OuterhardShoulderStatus.Get(); ok {
		writeInt(w, &err, "outerhardShoulderStatus", status, 0, 2)
	}
	lanes, ok := v.DrivingLaneStatus.Get()
	if !ok {
		return asn1.In(errors.New("protocolVersion 1 requires this field"), "drivingLaneStatus")
	}
	keep(&err, w.BitString(lanes.Bits, lanes.Len, version1Lanes), "drivingLaneStatus")
	return err
}

// DangerousGoodsExtended had no extension marker, and free text for the phone
// number, of which the first 16 digits and spaces are kept.
var version1Text = asn1.Size{Min: 1, Max: 24}

func (v *DangerousGoodsExtended) readVersion1(r *uper.Reader) (err error) {
	*v = DangerousGoodsExtended{}
	var hasPhone bool
	readFlags(r, &v.EmergencyActionCode.Present, &hasPhone, &v.CompanyName.Present)
	readInt(r, &err, "dangerousGoodsType", &v.DangerousGoodsType, 0, 19)
	readInt(r, &err, "unNumber", &v.UnNumber, 0, 9999)
	readFlags(r, &v.ElevatedTemperature, &v.TunnelsRestricted, &v.LimitedQuantity)
	text := func(present bool, field string, alphabet asn1.Alphabet) string {
		if !present {
			return ""
		}
		text, failure := r.String("", alphabet, version1Text)
		keep(&err, failure, field)
		return text
	}
	v.EmergencyActionCode.Value = text(v.EmergencyActionCode.Present, "emergencyActionCode", asn1.IA5String)
	phone := strings.Map(func(c rune) rune {
		if c != ' ' && (c < '0' || c > '9') {
			return -1
		}
		return c
	}, text(hasPhone, "phoneNumber", asn1.IA5String))
	if phone != "" {
		v.PhoneNumber.Set(PhoneNumber(phone[:min(len(phone), 16)]))
	}
	v.CompanyName.Value = text(v.CompanyName.Present, "companyName", asn1.UTF8String)
	if err != nil {
		return err
	}
	return r.Err()
}

func (v *DangerousGoodsExtended) writeVersion1(w *uper.Writer) (err error) {
	writeFlags(w, v.EmergencyActionCode.Present, v.PhoneNumber.Present, v.CompanyName.Present)
	writeInt(w, &err, "dangerousGoodsType", v.DangerousGoodsType, 0, 19)
	writeInt(w, &err, "unNumber", v.UnNumber, 0, 9999)
	writeFlags(w, v.ElevatedTemperature, v.TunnelsRestricted, v.LimitedQuantity)
	if code, ok := v.EmergencyActionCode.Get(); ok {
		keep(&err, w.String(code, asn1.IA5String, version1Text), "emergencyActionCode")
	}
	if phone, ok := v.PhoneNumber.Get(); ok {
		keep(&err, w.String(string(phone), asn1.IA5String, version1Text), "phoneNumber")
	}
	if name, ok := v.CompanyName.Get(); ok {
		keep(&err, w.String(name, asn1.UTF8String, version1Text), "companyName")
	}
	return err
}

// The two kinds of protected zone had no extension marker, and are otherwise
// the same.

func readZoneCenter(r *uper.Reader, err *error, latitude *Latitude, longitude *Longitude) {
	readInt(r, err, "protectedZoneLatitude", latitude, -900_000_000, int64(LatitudeUnavailable))
	readInt(r, err, "protectedZoneLongitude", longitude, -1_800_000_000, int64(LongitudeUnavailable))
}

func writeZoneCenter(w *uper.Writer, err *error, latitude Latitude, longitude Longitude) {
	writeInt(w, err, "protectedZoneLatitude", latitude, -900_000_000, int64(LatitudeUnavailable))
	writeInt(w, err, "protectedZoneLongitude", longitude, -1_800_000_000, int64(LongitudeUnavailable))
}

const maxZoneID = 1<<27 - 1

func (v *CenDsrcTollingZone) readVersion1(r *uper.Reader) (err error) {
	*v = CenDsrcTollingZone{}
	readFlags(r, &v.CenDsrcTollingZoneId.Present)
	readZoneCenter(r, &err, &v.ProtectedZoneLatitude, &v.ProtectedZoneLongitude)
	if v.CenDsrcTollingZoneId.Present {
		readInt(r, &err, "cenDsrcTollingZoneId", &v.CenDsrcTollingZoneId.Value, 0, maxZoneID)
	}
	return err
}

func (v *CenDsrcTollingZone) writeVersion1(w *uper.Writer) (err error) {
	writeFlags(w, v.CenDsrcTollingZoneId.Present)
	writeZoneCenter(w, &err, v.ProtectedZoneLatitude, v.ProtectedZoneLongitude)
	if id, ok := v.CenDsrcTollingZoneId.Get(); ok {
		writeInt(w, &err, "cenDsrcTollingZoneId", id, 0, maxZoneID)
	}
	return err
}

func (v *ProtectedCommunicationZone) readVersion1(r *uper.Reader) (err error) {
	*v = ProtectedCommunicationZone{}
	readFlags(r, &v.ExpiryTime.Present, &v.ProtectedZoneRadius.Present, &v.ProtectedZoneId.Present)
	kind, failure := r.Index(namesProtectedZoneType)
	v.ProtectedZoneType = ProtectedZoneType(kind)
	keep(&err, failure, "protectedZoneType")
	if v.ExpiryTime.Present {
		readInt(r, &err, "expiryTime", &v.ExpiryTime.Value, 0, maxTimestamp)
	}
	readZoneCenter(r, &err, &v.ProtectedZoneLatitude, &v.ProtectedZoneLongitude)
	if v.ProtectedZoneRadius.Present {
		radius, failure := r.ExtensibleInt(1, 255)
		v.ProtectedZoneRadius.Value = ProtectedZoneRadius(radius)
		keep(&err, failure, "protectedZoneRadius")
	}
	if v.ProtectedZoneId.Present {
		readInt(r, &err, "protectedZoneId", &v.ProtectedZoneId.Value, 0, maxZoneID)
	}
	return err
}

func (v *ProtectedCommunicationZone) writeVersion1(w *uper.Writer) (err error) {
	writeFlags(w, v.ExpiryTime.Present, v.ProtectedZoneRadius.Present, v.ProtectedZoneId.Present)
	w.Index(namesProtectedZoneType, int(v.ProtectedZoneType))
	if expiry, ok := v.ExpiryTime.Get(); ok {
		writeInt(w, &err, "expiryTime", expiry, 0, maxTimestamp)
	}
	writeZoneCenter(w, &err, v.ProtectedZoneLatitude, v.ProtectedZoneLongitude)
	if radius, ok := v.ProtectedZoneRadius.Get(); ok && radius >= 1 && radius <= 255 {
		w.Bits(uint64(radius-1), 9)
	} else if ok {
		w.ExtendedInt(int32(radius))
	}
	if id, ok := v.ProtectedZoneId.Get(); ok {
		writeInt(w, &err, "protectedZoneId", id, 0, maxZoneID)
	}
	return err
}
