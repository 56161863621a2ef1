# Indexes generated text in nested hashes and arrays, round after round.
use strict;
use warnings;

srand(1);
for my $round (1 .. 3) {
    my %places;
    for my $line (1 .. 12_000) {
        my $text = join ' ', map { chr(97 + rand 26) x (1 + rand 12) . int rand 200 } 1 .. 6;
        push @{ $places{$_}{ $line % 5 } }, "$line:$text" for split ' ', $text;
    }
    my $summary = join ',', map { $_ . keys %{ $places{$_} } } sort keys %places;
    print length($summary), ' ', unpack('%32C*', $summary), "\n";
}
