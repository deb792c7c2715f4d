// Package ieee1609 holds the secured data and certificates of IEEE 1609.2, as
// ETSI TS 103 097 v1.3.1 uses them, in canonical OER and JER. It is generated in
// the shape that package its describes, and does no cryptography.
package ieee1609

// Optional is an OPTIONAL field.
type Optional[T any] struct {
	Value   T
	Present bool
}

// Some returns an Optional that holds value.
func Some[T any](value T) Optional[T] { return Optional[T]{value, true} }

// UnknownAlternative is an alternative that a later version adds to a CHOICE.
type UnknownAlternative struct {
	Index uint8
	Data  []byte
}
