package its

import "math"

// NewLatitude converts degrees north. NaN, and anything beyond a pole, is unavailable.
func NewLatitude(degrees float64) Latitude {
	if math.IsNaN(degrees) || math.Abs(degrees) > 90 {
		return LatitudeUnavailable
	}
	return Latitude(math.Round(degrees * 1e7))
}

// Degrees returns degrees north, or NaN and false if the value is unavailable.
func (v Latitude) Degrees() (float64, bool) { return scale(v, LatitudeUnavailable, 1e7) }

// NewLongitude converts degrees east. NaN, and anything beyond ±180, is unavailable.
func NewLongitude(degrees float64) Longitude {
	if math.IsNaN(degrees) || math.Abs(degrees) > 180 {
		return LongitudeUnavailable
	}
	v := Longitude(math.Round(degrees * 1e7))
	if v == LongitudeValueNotUsed {
		return -v // the antimeridian is sent as 180° east
	}
	return v
}

// Degrees returns degrees east, or NaN and false if the value is unavailable.
func (v Longitude) Degrees() (float64, bool) { return scale(v, LongitudeUnavailable, 1e7) }

// NewAltitudeValue converts metres above the WGS84 ellipsoid. NaN is
// unavailable, and beyond the range comes the value for "out of range".
func NewAltitudeValue(metres float64) AltitudeValue {
	if math.IsNaN(metres) {
		return AltitudeValueUnavailable
	}
	return AltitudeValue(min(max(math.Round(metres*100), -100_000), 800_000))
}

// Metres returns the altitude, or NaN and false if it is unavailable.
func (v AltitudeValue) Metres() (float64, bool) { return scale(v, AltitudeValueUnavailable, 100) }

// NewHeadingValue converts degrees clockwise from north, which wrap. NaN is unavailable.
func NewHeadingValue(degrees float64) HeadingValue {
	if math.IsNaN(degrees) || math.IsInf(degrees, 0) {
		return HeadingValueUnavailable
	}
	return HeadingValue((int(math.Round(math.Mod(degrees, 360)*10)) + 3600) % 3600)
}

// Degrees returns degrees clockwise from north, or NaN and false if the value is unavailable.
func (v HeadingValue) Degrees() (float64, bool) { return scale(v, HeadingValueUnavailable, 10) }

// Degrees returns degrees clockwise from north, or NaN and false if the value is unavailable.
func (v Wgs84AngleValue) Degrees() (float64, bool) { return HeadingValue(v).Degrees() }

// NewHeading is [NewHeadingValue] with the confidence unavailable, for a CAM.
func NewHeading(degrees float64) Heading {
	return Heading{NewHeadingValue(degrees), HeadingConfidenceUnavailable}
}

// NewWgs84Angle is [NewHeadingValue] with the confidence unavailable, for a DENM.
func NewWgs84Angle(degrees float64) Wgs84Angle {
	return Wgs84Angle{Wgs84AngleValue(NewHeadingValue(degrees)), Wgs84AngleConfidenceUnavailable}
}

// NewSpeedValue converts metres a second. NaN, and anything negative, is
// unavailable; from 163.82 m/s the value is "out of range".
func NewSpeedValue(metresPerSecond float64) SpeedValue {
	if math.IsNaN(metresPerSecond) || metresPerSecond < 0 {
		return SpeedValueUnavailable
	}
	return SpeedValue(min(math.Round(metresPerSecond*100), float64(SpeedValueOutOfRange)))
}

// MetresPerSecond returns the speed, or NaN and false if it is unavailable.
func (v SpeedValue) MetresPerSecond() (float64, bool) { return scale(v, SpeedValueUnavailable, 100) }

// NewSpeed is [NewSpeedValue] with the confidence unavailable.
func NewSpeed(metresPerSecond float64) Speed {
	return Speed{NewSpeedValue(metresPerSecond), SpeedConfidenceUnavailable}
}

func scale[T ~int32 | ~uint16](v, unavailable T, perUnit float64) (float64, bool) {
	if v == unavailable {
		return math.NaN(), false
	}
	return float64(v) / perUnit, true
}

// NewReferencePosition returns a DENM's position from degrees, with the altitude
// and the confidence unavailable.
func NewReferencePosition(latitude, longitude float64) ReferencePosition {
	return ReferencePosition{
		NewLatitude(latitude), NewLongitude(longitude),
		PosConfidenceEllipse{SemiAxisLengthUnavailable, SemiAxisLengthUnavailable, HeadingValueUnavailable},
		Altitude{AltitudeValueUnavailable, AltitudeConfidenceUnavailable},
	}
}

// Degrees returns the position, and whether both its coordinates are available.
func (v ReferencePosition) Degrees() (latitude, longitude float64, ok bool) {
	latitude, hasLatitude := v.Latitude.Degrees()
	longitude, hasLongitude := v.Longitude.Degrees()
	return latitude, longitude, hasLatitude && hasLongitude
}

// NewReferencePositionWithConfidence returns a CAM's position from degrees, with
// the altitude and the confidence unavailable.
func NewReferencePositionWithConfidence(latitude, longitude float64) ReferencePositionWithConfidence {
	return ReferencePositionWithConfidence{
		NewLatitude(latitude), NewLongitude(longitude),
		PositionConfidenceEllipse{SemiAxisLengthUnavailable, SemiAxisLengthUnavailable, Wgs84AngleValueUnavailable},
		Altitude{AltitudeValueUnavailable, AltitudeConfidenceUnavailable},
	}
}

// Degrees returns the position, and whether both its coordinates are available.
func (v ReferencePositionWithConfidence) Degrees() (latitude, longitude float64, ok bool) {
	return ReferencePosition{Latitude: v.Latitude, Longitude: v.Longitude}.Degrees()
}
