// Every import is blittable. Saying so lets the JIT call through a function pointer with no stub.
[assembly: System.Runtime.CompilerServices.DisableRuntimeMarshalling]
