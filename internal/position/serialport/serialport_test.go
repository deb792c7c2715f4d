package serialport

import "testing"

// FuzzAddress checks that a port's name in the log is an address for that port.
func FuzzAddress(f *testing.F) {
	for _, address := range []string{"/dev/ttyACM0", "COM3?baud=4800", "tcp://[::1]:35000"} {
		f.Add(address)
	}
	f.Fuzz(func(t *testing.T, address string) {
		port, err := Parse(address, 9600)
		if err != nil {
			return
		}
		if again, err := Parse(port.String(), 1); err != nil || again.String() != port.String() || !IsAddress(port.String()) {
			t.Errorf("%s reads back as %s: %v", port, again, err)
		}
	})
}
