#!/usr/bin/env tclsh
# The whole loop with Tcl 8.6 and its own http package; points and results travel as CSV.
# Usage: SIGMALOOP_URL=... SIGMALOOP_TOKEN=... tclsh loop.tcl STUDY_ID
# For an https URL, also: package require tls; http::register https 443 [list tls::socket -autoservername true -require true]
package require http

if {$argc != 1} {
    puts stderr "usage: loop.tcl STUDY_ID"
    exit 2
}
set study "$env(SIGMALOOP_URL)/v1/studies/[lindex $argv 0]"

# Replace this with your simulator. It gets a dict of the inputs; a Tcl error becomes a failed run.
proc simulate {point} {
    expr {log(2) * [dict get $point r] * [dict get $point c]}
}

# POSTs CSV, and returns the reply's body and the study's state. Every try carries one key, so repeating is safe.
proc post {route body} {
    global env study
    set headers [list Authorization "Bearer $env(SIGMALOOP_TOKEN)" Accept text/csv \
        Idempotency-Key "[info hostname]-[pid]-[clock microseconds]"]
    for {set try 1} {$try <= 20} {incr try} {
        if {![catch {
            http::geturl $study$route -method POST -headers $headers -timeout 90000 \
                -type "text/csv; charset=utf-8" -query [encoding convertto utf-8 $body]
        } reply]} {
            set code [expr {[http::status $reply] eq "ok" ? [http::ncode $reply] : 503}]
            set text [http::data $reply]
            set state ""
            foreach {name value} [http::meta $reply] {
                if {[string equal -nocase $name Sigmaloop-State]} {set state $value}
            }
            http::cleanup $reply
            if {$code == 200} {return [list $text $state]}
            if {$code ni {429 502 503 504}} {error "$route: $code $text"}
        }
        after [expr {1000 * $try}]
    }
    error "$route: no answer from $env(SIGMALOOP_URL)"
}

while true {
    lassign [post "/ask?count=8&wait=30" ""] points state
    if {$state eq "finished"} break
    if {$state eq "failed"} {error "the study failed; GET $study tells why"}
    set rows [lassign [split [string trim [string map {\r ""} $points]] \n] header]
    if {![llength $rows]} {
        after 1000 ;# others hold the last points
        continue
    }
    set results "id,delay,error\n"
    foreach row $rows {
        set point {}
        foreach name [split $header ,] value [split $row ,] {dict set point $name $value}
        if {[catch {simulate $point} outcome]} {
            append results "[dict get $point id],,\"[string map {\" ' \n { }} $outcome]\"\n"
        } else {
            append results "[dict get $point id],$outcome,\n"
        }
    }
    post /tell $results
}
puts finished
