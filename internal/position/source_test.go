package position

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/test/testenv"
)

// watched is a virtual clock that tells when a source has set a timer.
type watched struct {
	*clock.Virtual
	set chan time.Duration
}

func newWatched() watched { return watched{clock.NewVirtual(undated), make(chan time.Duration, 1000)} }

func (w watched) AfterFunc(d time.Duration, f func()) clock.Timer {
	defer func() { w.set <- d }()
	return w.Virtual.AfterFunc(d, f)
}

// pass waits for a timer of d, and lets it run out.
func (w watched) pass(d time.Duration) {
	for <-w.set != d {
		continue
	}
	w.Advance(d)
}

// start runs a source, and returns a function that checks its next fix.
func start(t *testing.T, source Source) (expect func(string)) {
	fixes := make(chan Fix, 100)
	var running sync.WaitGroup
	running.Go(func() {
		if err := source(t.Context(), func(f Fix) { fixes <- f }); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(running.Wait)
	return func(want string) {
		t.Helper()
		select {
		case f := <-fixes:
			if got := strings.TrimPrefix(describe(f), "1970-01-01 00:"); got != want {
				t.Fatalf("got %q, want %q", got, want)
			}
		case <-time.After(time.Minute):
			t.Fatalf("no fix, want %q", want)
		}
	}
}

func TestPlayFollowsTheClockWithASpeedup(t *testing.T) {
	track, _ := ReadTrack(strings.NewReader(cleanCSV))
	c := newWatched()
	expect := start(t, Play(track, Options{Clock: c, Speedup: 10}))
	expect("00:00 38.27000 -0.69500")
	c.pass(5500 * time.Millisecond)
	expect("00:05.5 38.26500 -0.70000")
	if err := Play(track, Options{Speedup: -1})(t.Context(), nil); err == nil {
		t.Error("a negative speed-up was taken")
	}
}

func TestWithSpeedFallsBackToTheReceiver(t *testing.T) {
	setSpeed := make(chan func(float64), 1)
	wheels := func(ctx context.Context, push func(float64)) { setSpeed <- push; <-ctx.Done() }
	receiver := func(_ context.Context, push func(Fix)) error {
		set, fix := <-setSpeed, Unavailable(undated)
		fix.Speed = 1
		for _, speed := range []float64{2, math.NaN()} {
			set(speed)
			push(fix)
		}
		return nil
	}
	expect := start(t, WithSpeed(receiver, wheels))
	expect("00:00 lost 2m/s")
	expect("00:00 lost 1m/s")
}

func TestSerialReceiver(t *testing.T) {
	device, path := testenv.Terminal(t)
	c := newWatched()
	source, err := Open(path+"?baud=4800", Options{Clock: c, Log: quiet})
	if err != nil {
		t.Fatal(err)
	}
	expect := start(t, source)
	<-c.set // The port is open.
	cycle := func(second int) string {
		return nmea(fmt.Sprintf("GPRMC,09000%d,A,0130.0,N,00200.0,E,0.0,,280823,,,A", second),
			fmt.Sprintf("GPGGA,09000%d,0130.0,N,00200.0,E,1,08,1.0,%d,M,,M,,", second, second))
	}
	fmt.Fprint(device, "0.0,E,1*00\r\n\xb5\x62\x01"+cycle(1)+cycle(2))
	expect("00:00 1.50000 2.00000 1m 0m/s")
	expect("00:00 1.50000 2.00000 2m 0m/s") // without waiting for the third cycle
	c.Advance(fixLifetime)
	expect("00:03 lost")
	fmt.Fprint(device, cycle(5))
	expect("00:03 1.50000 2.00000 5m 0m/s")
	device.Close()
	expect("00:03 lost")
}

const tpv = `{"class":"TPV","device":"a","mode":3,"lat":1.5,"lon":2,"altHAE":50,"alt":10,"speed":3,"track":90}`

func TestGPSDReportsAndReconnection(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	accept := func() io.WriteCloser {
		conn, err := listener.Accept()
		if err != nil {
			t.Fatal(err)
		}
		if request, _ := bufio.NewReader(conn).ReadString('\n'); request != gpsdWatch {
			t.Fatalf("the request is %q", request)
		}
		return conn
	}
	c := newWatched()
	source, err := GPSD(listener.Addr().String(), Options{Clock: c, Log: quiet})
	if err != nil {
		t.Fatal(err)
	}
	expect, conn := start(t, source), accept()
	for _, step := range [][2]string{
		{`{"class":"VERSION","proto_major":3}` + "\n" + `{"class":"TPV","device":"a","mode":1,"lat":1.5,"lon":2}`, "00:00 lost"},
		{strings.Repeat("x", 2*maxLineBytes) + "\n" + tpv, "00:00 1.50000 2.00000 50m 3m/s 90°"},
		{`{"class":"TPV","device":"b","mode":1}` + "\n" + `{"class":"TPV","device":"a","mode":2,"lat":1,"lon":2,"altHAE":9}`, "00:00 1.00000 2.00000"},
		{`{"class":"DEVICE","path":"a","activated":0}`, "00:00 lost"},
		{`{"class":"TPV","device":"b","mode":3}`, "00:00 lost"},
		{`{"class":"TPV","device":"b","mode":3,"lat":3,"lon":4,"alt":10}`, "00:00 3.00000 4.00000 10m"},
	} {
		fmt.Fprint(conn, step[0], "\r\n")
		expect(step[1])
	}
	conn.Close()
	expect("00:00 lost")
	c.pass(reopenAfter)
	conn = accept()
	defer conn.Close()
	fmt.Fprintln(conn, tpv)
	expect("00:01 1.50000 2.00000 50m 3m/s 90°")
}

func TestBadAddressesAreRefusedAtOnce(t *testing.T) {
	if _, err := GPSD("localhost:gps", Options{}); err == nil {
		t.Error("a port that is no number was taken")
	}
	for _, name := range []string{"/dev/ttyUSB0?baud=fast", "tcp://localhost", "no-such-track.csv"} {
		if _, err := Open(name, Options{}); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzGPSD(f *testing.F) {
	f.Add([]byte(tpv))
	f.Fuzz(func(t *testing.T, line []byte) {
		_ = new(gpsdDecoder).decode(line, func(fix Fix) { checkFix(t, fix) })
	})
}
