//go:build platform

package page

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/performance"
	"github.com/chromedp/chromedp"

	"github.com/tilecast/tilecast/test/rig"
)

// reportMany spreads a national feed's worth of events over Spain. Every third is a stretch of 30 points.
func reportMany(t testing.TB, e *rig.Edge, count int) {
	const senders = 32
	var sending sync.WaitGroup
	for first := range senders {
		sending.Go(func() {
			for i := first; i < count; i += senders {
				latitude, longitude := 37+float64(i*37%601)/100, -7+float64(i*53%907)/100
				place := fmt.Sprintf(`"latitude":%v,"longitude":%v`, latitude, longitude)
				if i%3 == 0 {
					place = fmt.Sprintf(`"zone":[[%v,%v]`, longitude, latitude)
					for step := 1.0; step < 30; step++ {
						place += fmt.Sprintf(",[%.5f,%.5f]", longitude+step/1000, latitude+step*step/50000)
					}
					place += "]"
				}
				body := fmt.Sprintf(`{"id":"record-%d.","cause":%d,%s,"relevanceDistance":4,"validity":3600,"note":"A-%d km %d"}`, i, []int{3, 94, 10, 6}[i%4], place, i%80, i%500)
				if r := e.Do("POST", "/v1/events?sensor=feed", body); r.Status != 201 {
					t.Errorf("got %v", r)
				}
			}
		})
	}
	sending.Wait()
}

func TestALongListMakesFewRowsAndFindsAnyEvent(t *testing.T) {
	e := startEdge(t)
	reportMany(t, e, 670)
	// This zone takes several DENMs, and is one row.
	e.Expect(t, 201, "POST", "/v1/events", `{"id":"long","cause":3,"relevanceDistance":2,"zone":[[-3.7,40.4],[-3.7,40.9]]}`)
	b := open(t, e.Site, "/", 1366, 768)
	b.sees("#count-live", "671")
	b.until(`document.querySelectorAll(".hazard").length === 50`)
	b.until(`(document.querySelector("#list").scrollTo(0, 1e6), document.querySelectorAll(".hazard").length > 50)`)
	b.set("#search", "record-0.")
	b.until(`document.querySelectorAll(".hazard").length === 1`)
	e.Expect(t, 200, "DELETE", "/v1/events/long", "")
	b.sees("#count-live", "670")
}

// timeSearches gives the milliseconds from each keystroke to the frame after its result.
const timeSearches = `(async () => {
	const [search, times] = [document.querySelector("#search"), []];
	for (const text of ["r", "ro", "road", "a-7", "a-7 km", "record-66", "", "s", "slip", ""]) {
		const start = performance.now();
		search.value = text;
		search.dispatchEvent(new Event("input", {bubbles: true}));
		for (const wait of [setTimeout, requestAnimationFrame, setTimeout]) await new Promise(resolve => wait(resolve));
		times.push(performance.now() - start);
	}
	return times;
})()`

// cpuTime is the milliseconds that the page's main thread has worked.
func (b *tab) cpuTime() float64 {
	result, err := chromedp.Call(b.ctx, performance.GetMetrics, cdp.Empty{})
	for _, metric := range result.Metrics {
		if metric.Name == "TaskDuration" {
			return 1000 * metric.Value
		}
	}
	b.t.Fatalf("no TaskDuration: %v", err)
	return 0
}

// BenchmarkList opens the page on as many events as Spain's feed has, and on ten times that.
func BenchmarkList(b *testing.B) {
	for _, count := range []int{670, 6700} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			e := startEdge(b)
			reportMany(b, e, count)
			page := open(b, e.Site, "/", 1366, 768)
			if _, err := chromedp.Call(page.ctx, performance.Enable, performance.EnableParams{TimeDomain: performance.EnableTimeDomainThreadTicks}); err != nil {
				b.Fatal(err)
			}
			page.until(fmt.Sprintf(`document.querySelector("#count-live").textContent.replace(",", "") === "%d"`, count))
			b.ReportMetric(evaluate[float64](page, "performance.now()"), "open-ms")
			time.Sleep(time.Second) // the stream's first burst is no part of a search
			before := page.cpuTime()
			times := evaluate[[]float64](page, timeSearches)
			b.ReportMetric((page.cpuTime()-before)/float64(len(times)), "search-cpu-ms")
			slices.Sort(times)
			b.ReportMetric(times[len(times)/2], "search-p50-ms")
			b.ReportMetric(times[len(times)-1], "search-max-ms")
			b.ReportMetric(0, "ns/op")
		})
	}
}
