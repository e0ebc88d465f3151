// Puts a Go client through the scenario that testbed/scenario.py describes.
//
//	clients go-redis|rueidis single|cluster PORT ROWS STEP...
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

const batchRows = 1000

var (
	cities = []string{"Zürich", "Lagos", "東京", "Lima", ""}
	ctx    = context.Background()

	isCluster = os.Args[2] == "cluster"
	address   = "127.0.0.1:" + os.Args[3]
	rows      = must(strconv.Atoi(os.Args[4]))
	password  = os.Getenv("REDISCLI_AUTH")
)

type steps map[string]func()

var scenarios = map[string]func() steps{
	"go-redis": goRedisScenario,
	"rueidis":  rueidisScenario,
}

func main() {
	scenario := scenarios[os.Args[1]]()
	for _, name := range os.Args[5:] {
		scenario[name]()
		fmt.Println("ok", name)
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
