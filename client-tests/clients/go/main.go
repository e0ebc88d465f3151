// Puts a Go client through the scenario that testbed/orders.py describes.
//
//	clients go-redis|rueidis PORT load|check
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"reflect"
	"strconv"
	"time"
)

const (
	rows      = 70_000
	batchRows = 1000
)

var (
	cities = []string{"Zürich", "Lagos", "東京", "Lima", ""}
	ctx    = context.Background()
)

type step struct {
	name string
	run  func()
}

// A scenario's first step loads the rows; the others check them.
var scenarios = map[string]func(address string) []step{
	"go-redis": goRedisScenario,
	"rueidis":  rueidisScenario,
}

func main() {
	steps := scenarios[os.Args[1]]("127.0.0.1:" + os.Args[2])
	if os.Args[3] == "load" {
		steps = steps[:1]
	} else {
		steps = steps[1:]
	}
	for _, step := range steps {
		step.run()
		fmt.Println("ok", step.name)
	}
}

func key(number int) string {
	return "order:" + strconv.Itoa(number)
}

func row(number int) map[string]string {
	return map[string]string{
		"id":    strconv.Itoa(number),
		"city":  cities[number%len(cities)],
		"price": fmt.Sprintf("%d.%02d", number%500, number%100),
		"items": strconv.Itoa(number % 7),
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

func expect[T any](actual, wanted T) {
	if !reflect.DeepEqual(actual, wanted) {
		log.Panicf("got %#v, wanted %#v", actual, wanted)
	}
}

func waitFor(holds func() bool) {
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			log.Panic("waited in vain")
		}
	}
}
